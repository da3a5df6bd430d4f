"""Chunk in, results out: the synchronous stages that live and offline work share."""
