"""Pickles of earlier releases name this module."""

from ._model import Model

__all__ = ["Model"]
