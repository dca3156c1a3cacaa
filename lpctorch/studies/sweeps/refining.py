"""Solving each point of a sweep again from its neighbours' networks, until none gains.

The work goes in rounds, and no point of a round is a start for another. So the order in which they
end does not matter. The folder records the round, and what each point has tried, which makes a
sweep that was killed go on as if it had not been.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from lpctorch.model.objective import above
from lpctorch.notices import Doubt
from lpctorch.runs.folder import write_text
from lpctorch.studies.sweeps.curves import GAIN, Limits, curves, is_limit
from lpctorch.studies.sweeps.grid import Row
from lpctorch.studies.sweeps.points import Outcome, Points

# The relative gain after which a point is offered to its neighbours again. On data and under a
# budget, merely repeating a search gains about this much by chance.
NEWS = 1e-4
Round = dict[str, list[str]]  # the starts of each point


class Refining:
    """Points are known by their names, since a grid can hold the same one twice."""

    def __init__(
        self, points: Points, settings: Sequence[Row], found: Mapping[int, Outcome], whole: bool
    ) -> None:
        """Unless `whole`, only points that do worse than one with a tighter limit are solved."""
        self._points = points
        self._settings = settings
        self._whole = whole
        names = {place: each.name for place, each in sorted(found.items()) if each.name}
        self._places = defaultdict(list)
        for place, name in names.items():
            self._places[name].append(place)
        self._energies = {name: found[place].objective for place, name in names.items()}
        self._limits = limits = {
            name: own for place, name in names.items() if (own := found[place].limits)
        }
        self._curves = []  # the points of each, and whether they run from the tightest limit
        for option, places in curves(settings):
            line = list(dict.fromkeys(names[k] for k in places if k in names))
            loosening = [
                each for each in (line, line[::-1]) if _loosens(map(limits.__getitem__, each))
            ]
            limit = is_limit(option, settings[places[0]])
            self._curves.append((loosening[0], True) if loosening else (line, limit))
        # For each point, the energy that each neighbour had when it last served as a start.
        self._tried = {name: self._tried_by(found[place]) for place, name in names.items()}

    def run(self) -> Iterator[tuple[int, Outcome]]:
        """The place and the outcome of each point, every time that it has been solved again."""
        due = self._unfinished() or self._next_round()
        while due:
            write_text(self._path("round"), json.dumps(due))
            asked = {self._places[name][0]: name for name in due}
            jobs = ((place, self._settings[place], due[name]) for place, name in asked.items())
            for place, outcome in self._points.improve(jobs):
                name = asked[place]
                self._tried[name] |= {start: self._energies[start] for start in due[name]}
                if outcome.name is None:  # it is not recorded, so the next run tries again
                    error = outcome.row["error"]
                    self._points.store.tell(Doubt(f"a point could not be solved again: {error}"))
                    continue
                self._energies[name] = outcome.objective
                record: Row = {"energy": outcome.objective, "from": self._tried[name]}
                record["functions"] = outcome.functions
                write_text(self._path(name), json.dumps(record))
                yield from ((each, outcome) for each in self._places[name])
            due = self._next_round()
        self._path("round").unlink(missing_ok=True)

    def out_of_order(self) -> Iterator[tuple[str, str]]:
        """Each point that does worse than one with a tighter limit, and the best of those."""
        for line in (line for line, limit in self._curves if limit and line):
            best = line[0]
            for name in line:
                lifted = self._limits[name].bounds.keys() - self._limits[best].bounds.keys()
                if lifted or self._energies[name] < self._energies[best]:
                    best = name
                elif above(self._energies[name], self._energies[best]) > GAIN:
                    yield name, best

    def _tried_by(self, point: Outcome) -> dict[str, float]:
        """Nothing, if the point has since been solved afresh, or its functions have changed."""
        record = self._recall(str(point.name))
        functions = record.get("functions", point.functions)  # which earlier releases left out
        same = point.functions is not None and functions == point.functions
        return record["from"] if same and point.objective <= record.get("energy", -math.inf) else {}

    def _unfinished(self) -> Round:
        left = {}
        for name, starts in self._recall("round").items():
            usable = all(math.isfinite(self._energies.get(each, math.inf)) for each in starts)
            if usable and name in self._tried and any(self._news(name, each) for each in starts):
                left[name] = starts
        return left

    def _next_round(self) -> Round:
        wanted: dict[str, dict[str, None]] = defaultdict(dict)
        for name, best in self.out_of_order():
            if self._news(name, best) > 0:
                wanted[name][best] = None
        chosen = self._energies if self._whole else set(wanted)
        for name, start, tighter in self._neighbours():
            news = self._news(name, start)
            # However small, an impossible order is mended.
            lower = tighter and self._energies[start] < self._energies[name]
            if name in chosen and (news > NEWS or (news and lower)):
                wanted[name][start] = None
        due: Round = {}
        serving: set[str] = set()
        for name in self._energies:
            if name in wanted and name not in serving and due.keys().isdisjoint(wanted[name]):
                due[name] = list(wanted[name])
                serving.update(wanted[name])
        return due

    def _news(self, name: str, start: str) -> float:
        """How much the start has gained, relatively, since the point last tried it."""
        return above(self._tried[name].get(start, math.inf), self._energies[start])

    def _neighbours(self) -> Iterator[tuple[str, str, bool]]:
        """Each point with the nearest network on either side, and whether that is a tighter one."""
        for names, limit in self._curves:
            for line, tighter in ((names, limit), (names[::-1], False)):
                last = None
                for name in line:
                    if last is not None:
                        yield name, last, tighter
                    if math.isfinite(self._energies[name]):
                        last = name

    def _path(self, name: str) -> Path:
        return self._points.folder / "refining" / f"{Path(name).stem}.json"

    def _recall(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path(name).read_bytes()))
        except (OSError, TypeError, ValueError):  # at worst, some work is repeated
            return {}


def _loosens(line: Iterable[Limits]) -> bool:
    return all(before.tighter_than(after) for before, after in pairwise(line))
