"""Simulated shopping logs, for trying the fit and rehearsing a price test.

`truth` says what the shoppers are like. They see `random_pages`, or the pages `on_sale`, and
`rounds` says where their log goes.
"""
