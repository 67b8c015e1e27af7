"""What a reconstruction works with and gives: grids, media and images."""

from insonify_reconstruct.model.grid import Grid
from insonify_reconstruct.model.image import Image
from insonify_reconstruct.model.medium import Layered, Medium, SpeedMap, Uniform

__all__ = ["Grid", "Image", "Layered", "Medium", "SpeedMap", "Uniform"]
