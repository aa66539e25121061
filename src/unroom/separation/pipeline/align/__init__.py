"""Recorders with their own start, rate and clock: how they relate, and their channels on one clock."""

from unroom.separation.pipeline.align.check import clock_warnings
from unroom.separation.pipeline.align.view import Aligned, aligned

__all__ = ["Aligned", "aligned", "clock_warnings"]
