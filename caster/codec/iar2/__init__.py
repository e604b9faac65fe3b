"""iar2: lossless coding of observations against anchors. docs/format-iar2.md has the format."""
