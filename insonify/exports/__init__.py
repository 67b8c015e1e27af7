"""Images and measurements in the formats of other programs. docs/formats/exports.md describes them."""
