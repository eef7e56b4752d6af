"""What every action is made of: subjects, their axes, and ways to change them."""

from .action import Action, Outcome
from .axes import Axes
from .subject import Change, Subject, stage_of

__all__ = ["Action", "Axes", "Change", "Outcome", "Subject", "stage_of"]
