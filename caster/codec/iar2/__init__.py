"""iar2: lossless coding of observations against anchors. format-iar2.md has the format."""
