// A worker, since a browser slows the timers of a tab in the background to one a minute.
setInterval(() => postMessage(null), 250);
