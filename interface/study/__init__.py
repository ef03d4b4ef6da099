"""A whole analysis from one file, and its report."""

from allee.study.analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
