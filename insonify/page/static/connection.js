// The WebSocket to the service. It reconnects by itself.

export function connect({ onOpen, onClose, onMessage, onPicture }) {
  let socket;
  const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));

  function open() {
    socket = new WebSocket(new URL("live", location.href).href.replace(/^http/, "ws"));
    socket.binaryType = "arraybuffer";
    socket.onopen = onOpen;
    socket.onclose = () => {
      onClose();
      setTimeout(open, 1000);
    };
    socket.onmessage = ({ data }) => {
      if (typeof data === "string") return onMessage(JSON.parse(data));
      const length = new DataView(data).getUint32(0, true);
      const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
      // The answer asks for the next picture, so a slow or hidden tab simply gets fewer.
      requestAnimationFrame(() => {
        try {
          onPicture(header, data.slice(4 + length));
        } finally {
          send({ type: "shown", channel: header.channel });
        }
      });
    };
  }
  open();
  return send;
}
