"""Everything that decides a network's numbers, and the run id that follows from it."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ulamgraph import partitions
from ulamgraph.partitions.base import Partition


@dataclass(frozen=True)
class Spec:
    """The recipe of a network. Threads, workers and interruptions are no part of it.

    Fields that are unset stay out of the JSON, so adding one changes no existing id.
    """

    map: str
    method: str
    params: dict[str, float] = field(default_factory=dict)
    grid: Partition | None = None
    steps: int | None = None
    seed: int | None = None
    start: tuple[float, ...] | None = None
    trajectories: int | None = None
    samples: int | None = None
    implicit: bool | None = None
    #: The M at which each cell had ``samples`` points, where this network is a halving of that one.
    sampled_at: int | None = None
    #: How data was read: columns, lag and so on.
    reading: dict[str, Any] = field(default_factory=dict)
    #: The hash of a user's map, data or graph.
    content: str | None = None
    #: The text of a user's map. It is kept to be read, and is never executed.
    source: str | None = field(default=None, repr=False)
    #: The revision of the method, set only where its counts differ from the first revision's.
    revision: int | None = None
    #: "fast" where the system calls elementary functions, and ours serve and not the C library's.
    math: str | None = None
    #: The deviation of the Gaussian noise that is added to the system.
    noise: float | None = None
    #: Whether the system's function draws random numbers, which follow from the seed.
    seeded: bool | None = None
    #: Of a flow: the time of one step, the time at its start, and the integrator's tolerance.
    tau: float | None = None
    t0: float | None = None
    tolerance: float | None = None
    #: The checksum of the network that this recipe gave, which shows if the network is changed
    #: later. It is no part of the run id.
    checksum: str | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(replace(self, grid=None, checksum=None))
        fields["grid"] = self.grid and self.grid.to_dict()
        return {name: value for name, value in fields.items() if value not in (None, {})}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), sort_keys=True, separators=(",", ":"), allow_nan=False)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Spec":
        """Raises TypeError or ValueError unless ``fields`` has the form that we write."""
        fields = dict(fields)
        for name, value in fields.items():
            if type(value) is not _JSON_TYPES.get(name, int) or (
                type(value) is int and abs(value) > 2**62
            ):
                raise TypeError(f"its {name} is not valid")
        if "grid" in fields:
            may_be_labels = "labels" in fields.get("reading", {})
            fields["grid"] = partitions.from_dict(fields["grid"], may_be_labels)
        if "start" in fields:
            fields["start"] = tuple(float(value) for value in fields["start"])
        if any(type(value) not in (int, float) for value in fields.get("params", {}).values()):
            raise TypeError("its parameters are not numbers")
        return cls(**fields)

    @property
    def run_id(self) -> str:
        return hashlib.sha256(replace(self, source=None).to_json().encode()).hexdigest()[:12]

    @property
    def M(self) -> int | None:
        """Cells along the first axis."""
        return self.grid.shape[0] if self.grid else None

    @property
    def lag(self) -> int:
        return int(self.reading.get("lag", 1))

    @property
    def step_time(self) -> float:
        """How long a transition takes: a flow's own time, or else steps of the map or data."""
        return self.tau or self.lag

    @property
    def params_text(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in sorted(self.params.items()))

    @property
    def label(self) -> str:
        """Such as ``logistic, r=4, M=1000``."""
        own = {"tau": self.tau, "t0": self.t0, "noise": self.noise}
        parts = [self.map, self.params_text, *(f"{k}={v:g}" for k, v in own.items() if v)]
        return ", ".join(filter(None, [*parts, self.grid.label if self.grid else ""]))

    def halved(self) -> "Spec":
        """The spec of this network's coarsening: that of a direct build, wherever they agree."""
        assert self.grid is not None
        sampled_at = (self.sampled_at or self.M) if self.samples else None
        return replace(self, grid=self.grid.halved(), sampled_at=sampled_at)


def plain_graph_spec(spec: Spec, grid: Partition | None) -> Spec:
    """Return the spec of a network that was changed after ``spec`` made it.

    It is a plain graph with no recipe, but its steps and its cells mean what they did.
    """
    meaning = {key: value for key, value in spec.reading.items() if key in ("lag", "labels")}
    return Spec("graph", "graph", grid=grid, reading=meaning, tau=spec.tau)


_JSON_TYPES = {
    **dict.fromkeys(("map", "method", "content", "source", "math"), str),
    **dict.fromkeys(("params", "grid", "reading"), dict),
    "start": list,
    **dict.fromkeys(("noise", "tau", "t0", "tolerance"), float),
    **dict.fromkeys(("implicit", "seeded"), bool),
}
