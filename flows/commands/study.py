"""`mccm study`."""

from pathlib import Path

from flows.commands import DEFAULT_HOME, Home, Json
from flows.terminal import jsonable, note, print_json, progress

_OF_THE_SUBJECT = "names", "valuations", "appeals", "ladders", "learned", "retreated"


def study(
    context: str | None = None,
    /,
    *,
    html: Path | None = None,
    prices: Path | None = None,
    segment: str | None = None,
    shoppers: int | None = None,
    seed: int = 0,
    parameter_version: int | None = None,
    home: Home = DEFAULT_HOME,
    json: Json = False,
    stated: bool = False,
) -> None:
    """Explain one context's prices: the page, what it gains, and what that rests on.

    Parameters
    ----------
    context
        The context's name. Leave it out if there is only one.
    html
        Also write the study as one self-contained page, to this file.
    prices
        Compare a price list of your own: a table of offer and price, and segment if they differ.
    segment
        Whose sensitivity to show, or * for all shoppers. By default, the segment that earns most.
    shoppers
        How many the stress test simulates in each segment. By default 400,000, or fewer with
        many segments or offers.
    seed
        Another seed draws other shoppers.
    parameter_version
        The stored version to study. By default, the latest.
    stated
        Study the tables alone, without what was learned from a log.
    """
    from threadpoolctl import threadpool_limits

    from flows.commands.study_text import print_study
    from mccm.study import study_market
    from storage.parameters.price_lists import read_price_lists
    from storage.runs.subject import read_subject

    with progress("Reading the parameters"):
        subject = read_subject(home, context, parameter_version, stated=stated)
    own = None
    if prices is not None:
        own, notices = read_price_lists(prices, subject.market, subject.context, subject.currency)
        for notice in notices:
            note(notice)
    # The matrices are small, and BLAS's idle threads would spin on cores that a run may need.
    with progress(f"Studying context {subject.context}"), threadpool_limits(1):
        found = study_market(
            subject.market,
            prices=own,
            segment=segment,
            shoppers=shoppers,
            seed=seed,
            published=subject.published,
        )

    if html is not None:
        from flows.reports.render import write_page
        from flows.reports.study import study_page

        write_page(study_page(found, subject), html)
    if json:
        print_json(
            {name: getattr(subject, name) for name in ("context", "currency", "parameter_version")}
            | jsonable(found)
            | {name: getattr(subject, name) for name in _OF_THE_SUBJECT}
        )
    else:
        print_study(found, subject)
    if html is not None:
        note(f"Wrote {html}.")
