"""Sleep sectors and whole stations, after Hossain, Munasinghe and Jamalipour."""

from cellnap_plugins.sector.policy import Sector

__all__ = ["Sector"]
