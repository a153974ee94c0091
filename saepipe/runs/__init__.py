"""Runs on disk: their folders, manifests, temporary files, reruns and comparisons."""
