version: "1.1.0"
description: Decodes darc-caster's broadcast of RTK corrections to RTCM 3
dependencies:
  idf: ">=4.4"
files:
  exclude:
    - "build/**/*"
    - "filter/**/*"
    - "tests/**/*"
