"""An offline daily pattern with an online decider (Virdis et al., 2017)."""
