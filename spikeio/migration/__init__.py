"""Moves data sets between versions, one pure function a step."""

from spikeio.migration.chain import upgrade_workspace, upgraded_dataset
from spikeio.migration.steps import Step, Upgrade

__all__ = ["Step", "Upgrade", "upgrade_workspace", "upgraded_dataset"]
