"""A migration that is prepared anew for each frame, because its geometry or medium follows from the samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from insonify_daq.model import Frame
from insonify_daq.options import Options
from insonify_reconstruct.methods.contract import Method, Scene, as_image
from insonify_reconstruct.methods.progress import progress_between
from insonify_reconstruct.methods.recipe import as_speed_map
from insonify_reconstruct.model import Grid, Image, Medium


@dataclass(frozen=True)
class AdaptingMigration:
    method: Method
    options: Options
    grid: Grid
    medium: Medium
    """The one to use, or the one that an estimate starts from."""
    estimate: Callable[[Frame], Image] | None = None
    """Gives a frame's map of sound speed."""

    def __call__(self, frame: Frame) -> Image:
        medium, said = self.medium, str(self.medium)
        if self.estimate:
            with progress_between(0, 0.5):
                found = self.estimate(frame)
            estimator = found.details["method"]
            medium = as_speed_map(found, f"The image of {estimator}")
            said = f"{medium}, estimated by {estimator} from {said}"
        with progress_between(0.5 if self.estimate else 0, 1):
            result = self.method.prepare(Scene(frame.geometry, self.grid, medium), self.options)(frame)
        image = as_image(result, self.grid, self.method.name)
        return replace(image, details={**image.details, "medium": said})
