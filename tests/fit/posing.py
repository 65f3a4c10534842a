"""Pose moments as one dense block."""

import torch

from torchjgse.data.layout import Layout
from torchjgse.data.support import Support
from torchjgse.fit.penalties.blocks import Blocks
from torchjgse.fit.settings import Settings


def whole_of(moments, **options):
    settings = Settings(support=Support(Layout.of(moments.xy)), **options)
    nodes = torch.arange(moments.p)[None]
    return Blocks.pose(nodes, moments.select(nodes), settings)
