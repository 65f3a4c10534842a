"""Give the learned graph to PyTorch Geometric, which names each node's sector from two examples.

It needs `pip install torch_geometric`.
"""

import torch
from torch.nn.functional import cross_entropy
from torch_geometric.data import Data
from torch_geometric.nn import GCN

from torchjgse import JGSE, simulate

torch.manual_seed(0)
truth = simulate([12, 12, 12], 500, bridges=6, shuffle=True)
edge_index, edge_weight = JGSE().fit(truth.series).network_.edge_index(signed=False)

# The nodes have no features but their identity, so all that is learned comes from the graph.
sectors = torch.tensor(truth.blocks)
data = Data(torch.eye(36), edge_index, y=sectors, edge_weight=edge_weight)
data.validate()
known = torch.zeros(36, dtype=torch.bool)
for sector in range(3):
    known[(sectors == sector).nonzero()[:2]] = True


def accuracy(edge_index, edge_weight):
    gcn = GCN(36, 16, num_layers=3, out_channels=3)
    adam = torch.optim.Adam(gcn.parameters(), lr=0.02, weight_decay=1e-3)
    for _ in range(60):
        adam.zero_grad()
        scores = gcn(data.x, edge_index, edge_weight=edge_weight)
        cross_entropy(scores[known], data.y[known]).backward()
        adam.step()
    return (scores.argmax(1) == data.y)[~known].float().mean()


learned, none = accuracy(edge_index, edge_weight), accuracy(edge_index[:, :0], edge_weight[:0])
print(f"Sectors right: {learned:.0%} on {data.num_edges // 2} learned edges, {none:.0%} on none.")
assert data.is_undirected() and learned > 0.8 > none
