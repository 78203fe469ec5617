"""TMYTEK's BBox One, BBox Lite, BBoard and UD Box, driven through the maker's own library, tlkcore."""
