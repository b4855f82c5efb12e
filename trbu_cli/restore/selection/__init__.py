"""Choosing the model of a plain tensor by its error on known samples that are held out."""
