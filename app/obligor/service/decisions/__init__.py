"""Answering requests to score, and recording, finding and replaying the answers."""
