import "./curves.js";
import { drawStation } from "./map.js";
import { byId, chosen, follow } from "./plots.js";
import { drawTest } from "./pulses.js";

if (byId("map")) drawStation("map");
if (byId("tests")) follow(["test"], () => drawTest(chosen("test")));
