"""A job's RSS and gap over time, in bounded space."""

from pins_server.caps import HISTORY_SAMPLES
from pins_server.records.documents import Sample

# The first spacing of RSS samples. It doubles each time that the history fills up.
FIRST_SPACING_SECONDS = 0.1


class History:
    """Samples in time order. Thinning keeps the first, the last and the highest."""

    def __init__(self, samples: list[Sample]) -> None:
        self.samples = samples
        self._spacing = FIRST_SPACING_SECONDS

    @property
    def seconds(self) -> float:
        return self.samples[-1].seconds if self.samples else 0.0

    def add(self, sample: Sample, *, always: bool = False) -> None:
        if self.samples and not always and sample.seconds - self.seconds < self._spacing:
            return
        self.samples.append(sample)
        if len(self.samples) > HISTORY_SAMPLES:
            first, *middle, last = self.samples
            pairs = (middle[start : start + 2] for start in range(0, len(middle), 2))
            self.samples = [first, *(max(pair, key=lambda s: s.rss_bytes) for pair in pairs), last]
            self._spacing = last.seconds / len(self.samples)
