import pytest
import torch

from ecgsynth.models.hybrid.lead_graph import GraphSAGE, LeadGraph, prior_adjacency

OURS = {"_target_": "ecgsynth.models.hybrid.lead_graph.GraphSAGE"}


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_graphsage_is_torch_geometrics_in_values_and_gradients():
    from torch_geometric.nn import DenseSAGEConv

    torch.manual_seed(0)
    ours, theirs = GraphSAGE(5, 7).double(), DenseSAGEConv(5, 7).double()
    ours.load_state_dict(theirs.state_dict())
    assert list(ours.state_dict()) == list(theirs.state_dict())  # an optimiser's state is stored in this order
    x, probe = torch.randn(3, 12, 5).double().requires_grad_(), torch.randn(3, 12, 7).double()
    gains = torch.ones(12, 12).double().requires_grad_()  # of the edges; at a weight of 0, |w| has no gradient

    def results(layer, forward):
        weights = torch.tensor(prior_adjacency()[0]) * gains
        output = forward(weights / weights.abs().sum(dim=1, keepdim=True))
        return output, torch.autograd.grad(output, [x, gains, *layer.parameters()], probe)

    torch.testing.assert_close(
        results(ours, lambda adjacency: ours(x, adjacency)),
        results(theirs, lambda adjacency: theirs(x, adjacency)),
    )


@pytest.mark.parametrize(("kind", "low", "high"), [("fixed", 0, 0), ("mixed", 0.25, 0.35), ("learned", 0.9, 1)])
def test_only_learned_adjacency_entries_move(kind, low, high):
    torch.manual_seed(0)
    graph = LeadGraph(3, layer=OURS, layers=2, width=8, patch=4, dropout=0.0, adjacency=kind)
    before, optimizer = (
        graph.adjacency().detach().clone(),
        torch.optim.AdamW(graph.parameters(), 0.05, weight_decay=0.1),
    )
    for _ in range(5):
        optimizer.zero_grad()
        (graph(torch.randn(2, 16, 3)) - torch.randn(2, 16, 12)).square().mean().backward()
        optimizer.step()
    after = graph.adjacency().detach()
    moved = after != before
    assert low <= moved.float().mean() <= high
    assert not (moved & ~graph.adjacency.learned).any()
    assert kind == "learned" or not moved[:6, :6].any()
    assert torch.equal(after, after.T)
