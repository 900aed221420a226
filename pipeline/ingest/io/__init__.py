"""Bytes and text: files, archives, encodings and temporary storage."""
