"use strict";
showPlots(pageData);
