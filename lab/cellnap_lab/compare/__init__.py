"""Policies side by side on the same traffic.

`setup` checks what was asked, spells out the `sweeps`, and makes it a `Study`. Each of its
`contenders` runs once for each seed. `comparison` turns the results into the JSON document, with a
ranking at `equal_harm`. `table` and `plot` show that document.
"""
