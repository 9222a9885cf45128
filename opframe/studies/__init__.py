"""Ablation studies: one file in, a report out."""
