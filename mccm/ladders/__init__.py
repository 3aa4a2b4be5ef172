"""Price the contexts that ladders tie together, for their revenue weighted by volume.

A ladder makes *chains* of contexts, along which a price never falls. Contexts that chains join,
directly or not, are a *family*, and each is one of its *members*. A *tie* binds two prices that
are next to each other in a chain. docs/ladders.md describes the method.

    chains      which markets are tied
    rules       what tied markets must all show, or all leave out
    conforming  the nearest prices that meet every rule and every tie
    conflicts   ladders and rules that cannot all hold
    pricing     what a night calls
    kernels     the compiled search
"""
