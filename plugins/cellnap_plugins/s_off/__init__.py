"""Son, Oh and Krishnamachari's switching by area spectral efficiency (ASE).

`area`, `greedy` and `switching` are the paper's algorithms, and cite its equations. `survey`,
`headroom` and `policy` fit them to a live network.
"""

from cellnap_plugins.s_off.policy import SOff

__all__ = ["SOff"]
