//! The line echo canceller (ITU-T G.168).
