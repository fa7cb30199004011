"""Identifies and validates data sets, driven by the schemas."""

from spikeio.validation.datasets import Dataset, check_workspace, require_datasets
from spikeio.validation.files import validate, validate_file
from spikeio.validation.findings import DatasetReport, FileReport, Finding, Report

__all__ = [
    "Dataset", "DatasetReport", "FileReport", "Finding", "Report", "check_workspace", "require_datasets", "validate",
    "validate_file",
]  # fmt: skip
