"""Policies side by side on the same traffic.

`setup` checks what was asked and makes it a `Study`. Each of its `rows` runs once for each seed.
`comparison` turns the results into the JSON document, and `output` and `products` show that.
`traces` has each cell's part in every snapshot. `cellnap_lab.experiments` is the way in, and
`command` calls it with the `flags`.
"""
