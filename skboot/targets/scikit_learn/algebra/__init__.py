"""Describing a fitted scikit-learn model as a `ModelForm`. `_form` joins the parts.

Only exact types with known parameters are described, since a subclass may do anything.
Whatever else is met raises `NoForm`, and the model is refitted.
"""
