"""Policies side by side on the same traffic.

`setup` checks what was asked and makes it a `Study`. Each of its `contenders` runs once for each
seed, in `parallel`, and `comparison` turns the results into the JSON document. `table` shows that.
"""
