"""The chance of each outcome on a logged page for a comparer, with its gradient, by simulation.

Hold a simulated shopper's other values fixed, and raise their value for one ancillary from zero.
Their basket changes once at most, at a *threshold*. The chance that the value lies above it is
known exactly, and so are its derivatives. Averaged over shoppers, that gives chances and gradients
with no bias and little noise, although every choice is a hard one.

    workspace  the memory, and how a basket is written as one number
    baskets    what a block of shoppers buy
    chances    thresholds, and the sums over shoppers. Start here
"""
