import { Autofocus } from "./autofocus.js";
import { connect } from "./connection.js";
import { Raw } from "./raw.js";
import { RunBar } from "./run.js";
import { Settings } from "./settings.js";
import { Stage } from "./stage.js";
import { Wall } from "./wall.js";

const send = connect({
  onOpen: () => stage.reconnected(),
  onClose: () => runBar.disconnected(),
  onMessage(message) {
    if (message.type === "methods") settings.setMethods(message.methods);
    else if (message.type === "refused") runBar.notify(message.message);
    else for (const part of [runBar, stage, settings, autofocus]) part.update(message);
  },
  onPicture(header, buffer) {
    if (header.channel === "trace") raw.showTrace(header, buffer);
    else if (header.channel === "echogram") raw.showEchogram(header, buffer);
    else if (header.channel === "wall") wall.show(header, buffer);
    else stage.show(+header.channel.slice("image".length), header, buffer);
  },
});
const raw = new Raw();
const wall = new Wall();
const runBar = new RunBar(send);
const settings = new Settings(send);
const autofocus = new Autofocus(send);
const stage = new Stage(send, (display) => raw.restyle(display));
