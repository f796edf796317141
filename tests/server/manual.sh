#!/usr/bin/env bash
# Runs the `sh` blocks of a page of the manual.   manual.sh PAGE BINARY
# Each server takes a free port in place of the usual one, and runs until the next is started.
set -euo pipefail
page=$1 binary=$2 server="" address=""

stop() {
    [ -z "$server" ] || { kill "$server" && wait "$server"; }
}
trap stop EXIT

colocate() {
    [ "$2" = serve ] || { "$binary" "$@"; return; }
    stop
    : >server.log
    "$binary" "$@" --bind 127.0.0.1:0 2>>server.log &
    server=$!
    until address=$(grep -o -m1 '127\.0\.0\.1:[0-9][0-9]*/' server.log); do
        kill -0 "$server"
        sleep 0.05
    done
}

curl() {
    command curl --silent --show-error --fail --noproxy '*' "${@//127.0.0.1:7878\//$address}"
}

commands=$(awk '/^```/ { inside = ($0 == "```sh"); next } inside' "$page")
[ -n "$commands" ]
eval "$commands"
