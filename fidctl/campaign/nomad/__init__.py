"""NOMAD's formats: parameter files in, history files out."""
