import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;

/**
 * Posts updates and queries in turn with Java's own client, which offers to upgrade each
 * connection to HTTP/2. The arguments are the endpoint's URL and the number of requests.
 */
public class Posts {
    public static void main(String[] arguments) throws Exception {
        HttpClient client = HttpClient.newBuilder().proxy(HttpClient.Builder.NO_PROXY).build();
        for (int i = 0; i < Integer.parseInt(arguments[1]); i++) {
            boolean isUpdate = i % 2 == 0;
            String triple = "{ <urn:java> <urn:post> " + i / 2 + " }";
            HttpRequest request = HttpRequest.newBuilder(URI.create(arguments[0]))
                .header("Content-Type", isUpdate ? "application/sparql-update" : "application/sparql-query")
                .POST(HttpRequest.BodyPublishers.ofString((isUpdate ? "INSERT DATA " : "ASK ") + triple))
                .build();
            HttpResponse<String> response = client.send(request, HttpResponse.BodyHandlers.ofString());
            if (isUpdate ? response.statusCode() != 204 : !response.body().contains("true")) {
                throw new AssertionError("request " + i + ": " + response.statusCode() + " " + response.body());
            }
        }
    }
}
