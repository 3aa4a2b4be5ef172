"""Why a price moved: which inputs changed, what was learned, and what holds it where it is.

The reasons are read from what the two runs were made of. Nothing is priced again, so where several
things changed at once they are all named, those that concern the offer itself first.
"""

from pathlib import Path

import pyarrow as pa
from duckdb import DuckDBPyConnection

from storage.query import numbered
from storage.runs.analysis.input_changes import add_input_changes, cells
from storage.runs.analysis.ladders import OTHER_ATTRIBUTES
from storage.runs.analysis.price_list import named
from storage.runs.analysis.run_inputs import RunInputs
from storage.runs.analysis.sql import add_views, empty_database
from storage.runs.layer import ESTIMATED, LAYER
from storage.runs.reuse import prices_alike
from storage.runs.run import Run

_NOTICEABLE = 0.005
"""A learned value that moved by a smaller share is not named."""

_WITHOUT_A_STORE = """
create temp view settings as
select context, null::double as price_step, null::double as max_step from contexts;
create temp table rules (context text, offer text, min_price double, max_price double);
create temp table ladders (attribute text, offer text);
"""

# A price is at a limit if the next price point would pass it.
_BOUNDS = f"""
create temp macro is_at_cap(price, cap, step) as cap - price between -1e-6 and step - 1e-6;
create temp macro is_at_floor(price, floor, step) as is_at_cap(floor, price, step);
create temp macro parts_of(offer) as list_sort([trim(lower(p)) for p in string_split(offer, '+')]);

create temp table tied as
select context, segment, offer, price,
    string_agg(distinct attribute, ' and ' order by attribute) as tied_by
from (
    select context, segment, shown.offer, price, attribute
    from best_offers as shown
    join (
        select context, family, attribute, offer, {OTHER_ATTRIBUTES} as chain
        from contexts, ladders where family is not null and not retreated
    ) as chains using (context)
    where chains.offer is null or parts_of(chains.offer) = parts_of(shown.offer)
    qualify count(distinct context)
        over (partition by family, attribute, chain, segment, shown.offer, price) > 1
)
group by all;

create temp macro bounded(prices) as table
with tested as (
    select context, offer, max(value) filter (parameter = 'lowest_price') as lowest,
        max(value) filter (parameter = 'highest_price') as highest
    from layer where parameter in ('lowest_price', 'highest_price') group by all
),
anchors as (
    select context, segment, unavailable, offer, value as anchor from layer
    where parameter = 'anchor'
),
steps as (
    select context, retreated, contexts.max_from_current, max_step,
        coalesce(price_step, 0.1 ** decimals) as step
    from contexts left join settings using (context)
)
select own.*, case
    when retreated and price = current_price then 'Back at today''s price.'
    when min_price = max_price then 'Pinned by a rule.'
    when is_at_cap(price, max_price, step) then 'Held at its max_price.'
    when is_at_floor(price, min_price, step) then 'Held at its min_price.'
    when is_at_cap(price, current_price * (1 + max_from_current), step)
        or is_at_floor(price, current_price * (1 - max_from_current), step)
        then 'Held within max_from_current of today''s price.'
    when abs(price - anchor) > 1e-6 and (
        is_at_cap(price, anchor * (1 + max_step), step)
        or is_at_floor(price, anchor * (1 - max_step), step)
    ) then 'Held to one night''s max_step.'
    when is_at_cap(price, highest, step) then 'Held at the highest price tested.'
    when is_at_floor(price, lowest, step) then 'Held at the lowest price tested.'
    else 'Tied by the ladder on ' || tied_by || '.'
end as bound
from query_table(prices) as own join steps using (context)
left join (select context, offer, min_price, max_price from rules) using (context, offer)
left join tested using (context, offer)
left join anchors using (context, segment, unavailable, offer)
left join tied using (context, segment, offer, price);
"""

# `changes` has a row for each input or learned value, which segments share if they agree.
_CAUSES = f"""
create temp table changes as
with learned_values as (
    select new.context, coalesce(new.segment, '') as segment, coalesce(new.offer, '') as offer,
        new.parameter as name, coalesce(old.value, new.stated) as was, new.value as now
    from layer as new left join layer_before as old
        on new.context = old.context and new.parameter = old.parameter
        and new.segment is not distinct from old.segment
        and new.offer is not distinct from old.offer
    where new.parameter in {(*ESTIMATED, "appeal")} and now is not null
),
every_change as (
    select *, false as is_learned, 0 as size from input_changes
    union all by name
    select context, segment, offer, name, printf('%.4g', was) as before,
        printf('%.4g', now) as after, true as is_learned,
        coalesce(abs(now - was) / greatest(abs(now), abs(was)), 1) as size
    from learned_values where size > {_NOTICEABLE} and now is distinct from was
)
select context, any_value(family) as family, is_learned, offer, max(size) as size,
    if(count(*) < any_value(len(segments)) and min(segment) <> '', list(segment order by segment),
        []) as own_segments,
    concat(
        name, ' of ' || nullif(offer, ''),
        ' for ' || nullif(array_to_string(own_segments, ', '), ''),
        ' from ', coalesce(before, 'blank'), ' to ', coalesce(after, 'blank')
    ) as text
from every_change join contexts using (context) semi join contexts_before using (context)
where name <> 'volume' or family is not null
group by context, is_learned, offer, name, before, after;

create temp table causes as
with families as (
    select family, min(context) as first
    from (
        select family, context from changes
        union select family, context from contexts anti join contexts_before using (context)
        union select family, context from contexts_before anti join contexts using (context)
    )
    group by family
),
counted as (
    select context, 'Learned from ' || format('{{:,}}', value::bigint) || ' shoppers' as learned
    from layer where parameter = 'requests'
),
notes as (select context, note from layer where parameter = 'retreated')
select context, learned,
    case
        when new.retreated and not old.retreated
            then concat('It went back to today''s page.', ' ' || note)
        when old.retreated and not new.retreated then 'Its retreat to today''s page has ended.'
    end as retreat,
    case
        when old.family is null and new.family is not null then 'A ladder now ties it to others.'
        when new.family is null and old.family is not null then 'No ladder ties it any more.'
        when new.family is not null and getvariable('ladders_changed') then 'The ladders changed.'
        when context not in (select context from changes)
            then 'A ladder ties it to ' || first || ', which changed.'
    end as ladder,
    if(
        context in (select context from layer_before where parameter = 'requests')
            and learned is null,
        'What the earlier run had learned is left out.', null
    ) as forgotten
from contexts as new join contexts_before as old using (context)
left join counted using (context) left join notes using (context)
left join families on families.family = new.family;
"""

_SENTENCES = """
with concerning as (
    select position, is_learned, text, size,
        len(own_segments) > 0 and moves.segment <> '*'
            and not list_contains(own_segments, moves.segment) as is_for_others,
        case
            when changes.offer = moves.offer then 0
            when list_has_any(string_split(changes.offer, '+'), string_split(moves.offer, '+'))
                then 1
            when changes.offer = '' then 2
            else 3
        end as distance
    from moves join changes using (context)
),
listed as (
    select position, is_learned, concat(
        array_to_string(arg_min(text, (is_for_others, distance, -size, text), {most}), '; '),
        '; and ' || nullif(greatest(count(*) - {most}, 0), 0) || ' more'
    ) as list
    from concerning group by all
),
found as (
    select position, list_filter([
        retreat, 'Inputs changed: ' || inputs.list || '.',
        learned || concat(': ' || estimates.list, '.'), forgotten, ladder
    ], lambda cause: cause is not null) as causes
    from moves left join causes using (context)
    left join (from listed where not is_learned) as inputs using (position)
    left join (from listed where is_learned) as estimates using (position)
)
select position, causes || if(len(causes) = 0 or {is_unread}, ['{otherwise}'], []) as causes
from found
"""

_BOUND_AND_CAUSES = """
select name, if(bound is null, causes, causes || [bound]) as why
from bounded(moved_prices) join ({causes}) using (position) order by position
"""


def explained_moves(home: Path, before: Run, after: Run, moves: pa.Table) -> pa.Table:
    """`Reasons.explain`, for a caller with no connection of its own."""
    with empty_database() as sql:
        add_views(sql, [after])
        add_views(sql, [before], "_before")
        inputs = RunInputs.of(home, after)
        return Reasons(sql, inputs, RunInputs.of(home, before, inputs)).explain(moves)


class Reasons:
    """Explains the prices of the run `after`.

    `sql` must have its views, and those of `before` with `_before` in their names. It gains the
    table macro `bounded(prices)`, which adds to each price the `bound` that holds it, if any.
    `prices` needs a price list's key, `offer`, `price` and `current_price`.
    """

    def __init__(self, sql: DuckDBPyConnection, after: RunInputs, before: RunInputs | None) -> None:
        self._sql, self._after, self._before = sql, after, before
        sql.register("layer", after.layer or LAYER.empty_table())
        if after.stored is None:
            sql.execute(_WITHOUT_A_STORE)
        else:
            sql.register("settings", cells(after.stored.network, "contexts"))
            sql.register("rules", cells(after.stored.network, "rules"))
            sql.register("ladders", after.stored.tables["ladders"])
        sql.execute(_BOUNDS)
        if before is not None:
            self._find_causes(before)

    def explain(self, moves: pa.Table) -> pa.Table:
        """A comparison's moves, with each offer's `name`, and sentences that say `why` it moved."""
        self._sql.register("moves", numbered(moves))
        prices = named("select *, price_after as price from moves")
        self._sql.execute(f"create or replace temp view moved_prices as {prices}")
        found = self._sql.execute(_BOUND_AND_CAUSES.format(causes=self._causes(3)))
        columns = found.to_arrow_table()
        return moves.append_column("name", columns["name"]).append_column("why", columns["why"])

    def causes(self, offers: pa.Table, most: int) -> pa.ChunkedArray:
        """For each context, segment and offer, what changed. `most` inputs are named, at most."""
        self._sql.register("moves", numbered(offers))
        query = f"select causes from ({self._causes(most)}) order by position"
        return self._sql.execute(query).to_arrow_table().column(0)

    def _causes(self, most: int) -> str:
        assert self._before is not None
        is_unread = self._before.stored is None or self._after.stored is None
        if is_unread:
            otherwise = "The store lacks the inputs of a run, so changes to them are not known."
        elif not prices_alike(self._before.run.manifest, self._after.run.manifest):
            otherwise = "No input changed, but mccm or a library that it uses did."
        else:
            otherwise = "No input of its own changed."
        return _SENTENCES.format(most=most, otherwise=otherwise, is_unread=is_unread)

    def _find_causes(self, before: RunInputs) -> None:
        sql, old, new = self._sql, before.stored, self._after.stored
        sql.register("layer_before", before.layer or LAYER.empty_table())
        sql.execute(
            "create temp table input_changes "
            "(context text, segment text, offer text, name text, before text, after text)"
        )
        ladders_changed = False
        if old and new and old.version.digest != new.version.digest:
            add_input_changes(sql, old.network, new.network)
            ladders_changed = old.tables["ladders"] != new.tables["ladders"]
        sql.execute(f"set variable ladders_changed = {ladders_changed}")
        sql.execute(_CAUSES)
