"""The shopping log, and what is learned from it.

`quote_log` and `simulation` write it, and `counting` reads and checks it. `measuring` finds what a
price test earned, and `learning` what shoppers are like.
"""
