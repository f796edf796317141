from typing import Any

import pytest

import colocatedb
from colocatedb import Store

torch = pytest.importorskip("torch", reason="needs PyTorch")
pyg = pytest.importorskip("torch_geometric", reason="needs PyTorch Geometric")


def test_tensors_are_put_read_replaced_and_removed(store: Store) -> None:
    features, x = colocatedb.pyg.FeatureStore(store), torch.rand(10, 2, 3)
    edge = ("paper", "cites", "paper")
    features["paper", "x", None] = x
    features[edge, "weight", None] = torch.arange(4)
    for index in [torch.tensor([7, 0, 7]), slice(2, None), 3, torch.arange(10) < 4]:
        assert torch.equal(features.get_tensor("paper", "x", index), x[index])
    features.update_tensor(torch.ones(2, 2, 3), "paper", "x", torch.tensor([1, 10]))
    assert torch.equal(features["paper", "x", None][:3], torch.stack([x[0], x[1] ** 0, x[2]]))
    assert features.get_tensor_size("paper", "x") == (11, 2, 3)
    with pytest.raises(ValueError, match="does not fit"):
        features["paper", "x", 0] = torch.ones(3, 2)

    features["paper", "x", None] = torch.tensor([True, False])
    assert features["paper", "x", None].tolist() == [True, False]
    assert features.remove_tensor("paper", "x", None)
    assert not features.remove_tensor("paper", "x", None)
    with pytest.raises(KeyError):
        features["paper", "x", 0]
    assert [(it.group_name, it.attr_name) for it in features.get_all_tensor_attrs()] == [
        (edge, "weight")
    ]
    assert len(store.tables()) == 2


@pytest.mark.parametrize(
    "workers",
    [{}, *({"num_workers": 2, "multiprocessing_context": it} for it in ["fork", "spawn"])],
    ids=["none", "fork", "spawn"],
)
def test_a_neighbor_loader_gets_the_right_rows(store: Store, workers: dict[str, Any]) -> None:
    if not (pyg.typing.WITH_PYG_LIB or pyg.typing.WITH_TORCH_SPARSE):
        pytest.skip("sampling needs pyg-lib or torch-sparse")
    from torch_geometric.testing import MyGraphStore

    torch.manual_seed(1)
    count = 500
    x, y, edges = torch.rand(count, 16), torch.arange(count) % 7, torch.randint(count, (2, 4000))
    features, graph = colocatedb.pyg.FeatureStore(store), MyGraphStore()
    features["paper", "x", None], features["paper", "y", None] = x, y
    edge = ("paper", "cites", "paper")
    graph.put_edge_index(tuple(edges), edge_type=edge, layout="coo", size=(count, count))
    loader = pyg.loader.NeighborLoader(
        (features, graph), [5, 3], input_nodes="paper", batch_size=50, shuffle=True, **workers
    )
    batches = [batch["paper"] for batch in loader]
    assert len(batches) == 10
    for batch in batches:
        assert len(batch.n_id) > 50
        assert torch.equal(batch.x, x[batch.n_id]) and torch.equal(batch.y, y[batch.n_id])


def test_a_tensor_is_loaded_in_chunks(store: Store) -> None:
    features, x = colocatedb.pyg.FeatureStore(store), torch.rand(25, 2).bfloat16()
    for start in [0, 10, 20]:
        features.put_tensor(x[start : start + 10], "paper", "x", slice(start, start + 10))
    assert torch.equal(features["paper", "x", None], x)
    with pytest.raises(ValueError, match="does not fit"):
        features.put_tensor(x[:3], "paper", "x", slice(0, 10))


def test_an_index_works_as_on_a_tensor(store: Store) -> None:
    features, x = colocatedb.pyg.FeatureStore(store), torch.zeros(8, 2)
    x[[3, 7]] = torch.rand(2, 2)
    features.put_tensor(x[[3, 7]], "paper", "x", torch.tensor([3, 7]))
    assert features.get_tensor_size("paper", "x") == (8, 2)
    for index in [-1, torch.tensor([-5, 7]), slice(-6, None), x[:, 0] > 0]:
        assert torch.equal(features.get_tensor("paper", "x", index), x[index])
    assert torch.equal(features["paper", "x", None], x)
    for index in [8, -9, torch.ones(4, dtype=torch.bool)]:
        with pytest.raises(IndexError):
            features.get_tensor("paper", "x", index)


def test_features_and_labels_are_one_query(store: Store) -> None:
    features, index = colocatedb.pyg.FeatureStore(store), torch.tensor([4, 1])
    x, y = torch.rand(5, 3), torch.arange(5)
    features["paper", "x", None], features["paper", "y", None] = x, y
    before = store.stats()["queries"]
    found = features.multi_get_tensor([pyg.data.TensorAttr("paper", it, index) for it in "xy"])
    assert store.stats()["queries"] == before + 1
    assert torch.equal(found[0], x[index]) and torch.equal(found[1], y[index])
