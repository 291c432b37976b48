"""Whole-frame tracking, dense flow, references and warping."""
