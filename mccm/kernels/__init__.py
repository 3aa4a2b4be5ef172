"""What the compiled code of both kinds of shopper shares.

    normal       the normal tail Q, and the best price of a standard offer, from tables
    demand       a bundle's moments, and the chance θ that a shopper buys it
    lanes        many numbers worked on as one, in vector registers
    markets      one market's rows of a batch
    convergence  when a solve has ended, and when it has failed

`jit`, `cache`, `linking`, `fallback` and `reference` say how kernels are compiled, and hold no
mathematics.
"""
