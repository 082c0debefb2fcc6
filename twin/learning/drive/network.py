"""The default estimator of neural drive: a small temporal CNN on the whitened activity."""

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from twin.learning.drive.activity import FRAME_RATE_HZ, N_FEATURES

STRIDE = 4  # frames of activity to an output
OUTPUT_RATE_HZ = FRAME_RATE_HZ / STRIDE


class Counter(nn.Module):
    """From (batch, feature, frame) to discharges per second (batch, output). It sees 65 ms either way."""

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.bursts = nn.Conv1d(N_FEATURES, width, 3 * STRIDE, STRIDE, STRIDE, padding_mode="replicate")
        self.context = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=gap, dilation=gap, padding_mode="replicate")
            for gap in (1, 2, 4, 8)
        )
        self.rate = nn.Conv1d(width, 1, 1)

    def forward(self, activity: Tensor) -> Tensor:
        hidden = torch.relu(self.bursts(activity))
        for layer in self.context:
            hidden = hidden + torch.relu(layer(hidden))
        return 100 * softplus(self.rate(hidden)[:, 0])
