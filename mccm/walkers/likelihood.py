"""The chance of each outcome on a logged page for a walker, with its gradient.

A page shows N offers, and each sells at one look with probability θᵢ (9). With exit probability e
and ρ = (1 − e)/(N − 1), equations (7) and (8) have a closed form:

    aᵢ = θᵢ/(1 + ρ(1 − θᵢ)),   A = Σ aᵢ,   D = e + ρA,   P(buy i) = (1 + ρ)·aᵢ/(N·D)
"""

from mccm.arrays import Floats
from mccm.kernels.demand import bundled, demand_of, theta_and_slope
from mccm.kernels.jit import inlined, kernel
from mccm.likelihood import CHANCE, EXIT, FIRST_OFFER, NOTHING, Audience, Page
from mccm.limits import MIN_SD_SHARE


@kernel
def walker_chances(page: Page, audience: Audience, out: Floats) -> None:
    """Fill a matrix of zeros. A walker buys one offer at most, on either kind of page."""
    for i, offer in enumerate(page.offer):
        _one_look(offer, page.price[i], audience, out[FIRST_OFFER + i])
    exit_column = 3 * len(audience.mean) + EXIT
    _walk(audience.shares[EXIT], exit_column, out[FIRST_OFFER:], out[NOTHING])


@inlined
def _one_look(offer: int, price: float, audience: Audience, out: Floats) -> None:
    """Write θ and its gradient."""
    means, sds, n = audience.mean, audience.sd, len(audience.mean)
    moments, variance = (0.0, 0.0, 1.0), 0.0
    for k in range(n):
        if offer >> k & 1:
            moments = bundled(moments, (means[k], sds[k] ** 2, audience.relevance[k]))
            out[n + k] = sds[k] ** 2  # the part's covariance with the whole offer
            for j in range(len(audience.correlation)):
                if j != k and offer >> j & 1:
                    out[n + k] += audience.correlation[k, j] * sds[k] * sds[j]
            variance += out[n + k]
    mean, independent, relevance = moments
    variance = max(variance, independent * MIN_SD_SHARE**2)
    theta, slope = theta_and_slope(demand_of(mean, variance, relevance), price)
    for k in range(n):
        if offer >> k & 1:
            out[n + k] *= -slope * (price - mean) / variance
            out[k] = out[n + k] - slope * means[k]
            out[2 * n + k] = theta
    out[CHANCE] = theta


@inlined
def _walk(exit_probability: float, exit_column: int, offers: Floats, nothing: Floats) -> None:
    """Turn each offer's θ into its chance of being bought, and write the chance of no purchase."""
    n, width = offers.shape
    e, de, drho = (exit_probability, 1.0, -1 / (n - 1)) if n > 1 else (1.0, 0.0, 0.0)
    rho, total = (e - 1) * drho, nothing
    for own in offers:  # aᵢ replaces θᵢ, and `total` collects A
        theta = own[CHANCE]
        damping = 1 / (1 + rho * (1 - theta))
        for column in range(width):
            own[column] *= (1 + rho) * damping**2
        own[exit_column], own[CHANCE] = -drho * theta * (1 - theta) * damping**2, theta * damping
        for column in range(width):
            total[column] += own[column]

    d = e + rho * total[CHANCE]
    factor = (1 + rho) / (n * d)
    log_factor_by_exit = drho / (1 + rho) - (de + drho * total[CHANCE]) / d
    for own in offers:
        a = own[CHANCE]
        for column in range(width):
            own[column] = factor * (own[column] - a * rho / d * total[column])
        own[CHANCE] = factor * a
        own[exit_column] += factor * a * log_factor_by_exit

    for column in range(width):
        nothing[column] = column == width - 1
    for own in offers:
        for column in range(width):
            nothing[column] -= own[column]
