"""Bring the rows of any reader to the common result: complete, placed, sorted and labelled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._labelled.messages import listing
from .reading import Reading
from .stations.lookup import Stations
from .stations.positions import one_position


def stack(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the rows of several files; `site` becomes a categorical in alphabetical order."""
    sites = [part["site"].astype("category") for part in parts]
    names = sorted({name for site in sites for name in site.cat.categories})
    parts = [
        part.assign(site=site.cat.set_categories(names))
        for part, site in zip(parts, sites, strict=True)
    ]
    filled = [part for part in parts if len(part)] or parts[:1]
    return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)


def leave_out(
    rows: pd.DataFrame, unwanted: pd.Series | np.ndarray, reason: str, reading: Reading
) -> pd.DataFrame:
    """Drop rows, and count them."""
    unwanted = np.asarray(unwanted, bool)
    reading.drop(unwanted.sum(), reason)
    return rows[~unwanted] if unwanted.any() else rows


def complete(
    rows: pd.DataFrame, reading: Reading, measured: Sequence[str] = ("value",)
) -> pd.DataFrame:
    """Drop rows that lack a station, a time or all of the `measured` columns."""
    rows = leave_out(rows, rows["site"] == "", "with no station id", reading)
    if "time" in rows:
        rows = leave_out(rows, rows["time"].isna(), "with no date", reading)
    return leave_out(rows, rows[list(measured)].isna().all(axis=1), "with no value", reading)


def stack_valid(parts: Sequence[pd.DataFrame], reason: str, reading: Reading) -> pd.DataFrame:
    """`stack` without the rows marked `invalid`, nor those that a later file marks so."""
    rows = stack(parts)
    invalid = rows.pop("invalid").to_numpy(bool)
    withdrawn = np.zeros(len(rows), bool)
    if len(parts) > 1 and invalid.any():
        repeated = rows.duplicated(["site", "time"], keep=False).to_numpy()
        keys = [rows[name][repeated].reset_index(drop=True) for name in ("site", "time")]
        file = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        # Within one file a valid row outranks an invalid one, which may be another sampler's.
        rank = pd.Series((2 * file + ~invalid)[repeated])
        highest = rank.groupby(keys, observed=True, dropna=False).transform("max")
        withdrawn[repeated] = (highest % 2 == 0) & ~invalid[repeated]
    reading.drop(withdrawn.sum(), "that a later file marks as invalid")
    return leave_out(
        rows[~withdrawn] if withdrawn.any() else rows, invalid[~withdrawn], reason, reading
    )


def without_repeats(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the last row of each station and time, as a later download holds the revisions."""
    same = rows.duplicated(["site", "time", "value"], keep="last")
    rows = leave_out(rows, same, "repeating another row", reading)
    revised = rows.duplicated(["site", "time"], keep="last")
    reason = "with another value for the same station and time (the last one is kept)"
    return leave_out(rows, revised, reason, reading)


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort by station and time, keeping the files' order otherwise."""
    site = rows["site"].cat.codes.to_numpy()
    keys = [rows["time"].to_numpy(), site] if "time" in rows else [site]
    # Most files are sorted already, and checking is far cheaper than sorting.
    ordered = (site[1:] > site[:-1]) | ((site[1:] == site[:-1]) & (keys[0][1:] >= keys[0][:-1]))
    return rows if ordered.all() else rows.take(np.lexsort(keys))


def place(
    rows: pd.DataFrame,
    stations: Stations | None,
    reading: Reading,
    crs: str | None = None,
    keep_projected: bool = False,
) -> tuple[pd.DataFrame, str | None]:
    """Set `x` and `y` from `stations`, or else from the rows' own, which are in `crs`."""
    if rows.empty:
        raise ValueError(f"The files hold no usable measurement. {reading.summary()}".strip())
    site = rows["site"].cat.remove_unused_categories()
    ids, codes = site.cat.categories.tolist(), site.cat.codes.to_numpy()
    known = np.full((len(ids), 2), np.nan)
    inline = "x" in rows
    if stations is not None:
        listed, listed_crs = stations.positions(ids, keep_projected)
        if len(listed) or not inline:
            known = listed.reindex(ids).to_numpy(float, copy=True)
            inline, crs = inline and crs == listed_crs, listed_crs
    if inline and (pending := np.isnan(known[:, 0])).any():
        own = rows.loc[pending[codes], ["site", "x", "y"]]
        found = one_position(own["site"], own["x"].to_numpy(), own["y"].to_numpy(), crs)
        known[pending] = found.reindex(ids).to_numpy(float)[pending]
    rows = rows.assign(site=site, x=known[codes, 0], y=known[codes, 1])
    lost = np.isnan(known[:, 0])
    names = listing(np.array(ids)[lost])
    if lost.all():
        reading.note(f"No coordinates are known for {names}, so they are NaN; pass them as sites=.")
        return rows, crs
    reason = f"of {lost.sum()} station(s) with no coordinates ({names}; pass them as sites=)"
    return leave_out(rows, lost[codes], reason, reading), crs


def finish(
    rows: pd.DataFrame,
    reading: Reading,
    units: dict[str, str],
    long_name: str,
    crs: str | None = None,
) -> pd.DataFrame:
    """Order the rows and columns, attach the metadata and issue the call's one warning."""
    rows = in_order(rows).reset_index(drop=True)
    site = rows["site"].cat
    rows["site"] = pd.Index(site.categories.tolist()).take(site.codes)
    first = [column for column in ("site", "time", "x", "y", "value") if column in rows]
    rows = rows[first + [column for column in rows if column not in first]]
    if crs is None:
        rows = rows.rename(columns={"x": "lon", "y": "lat"})
    rows.attrs = {"units": units, "long_name": long_name} | ({"crs": crs} if crs else {})
    reading.report()
    return rows
