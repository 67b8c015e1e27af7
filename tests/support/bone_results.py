"""Runs the bone measurement on frames in memory."""

from insonify.plugins.registry import registry
from insonify_reconstruct.measure.bone import BoneOptions, measure_bone
from insonify_reconstruct.measure.contract import Subject
from insonify_reconstruct.methods.recipe import Choice, Recipe


def findings(frames, method=None, **options):
    """Of the last frame."""
    subject = Subject(frames, frames[-1], registry().catalogue, Recipe(method=Choice(name=method)))
    return measure_bone(subject, BoneOptions(**options))


def measured(frames, method=None, **options):
    return findings(frames, method, **options).values
