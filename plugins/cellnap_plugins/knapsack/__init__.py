"""Chavarria-Reyes, Akyildiz and Fadel (2015): each layer of cells is a knapsack for those below."""

from cellnap_plugins.knapsack.policy import Knapsack

__all__ = ["Knapsack"]
