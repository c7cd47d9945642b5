// Independent OPC UA server (node-opcua) for interop tests. Listens on 127.0.0.1 only.
//
//   npm install --ignore-scripts --no-package-lock
//   node server.js --port 48410 --pki DIR            no security, anonymous
//   node server.js --port 48411 --pki DIR --secure   signed or encrypted, with a user name
//
// Prints one line "READY {json}" on stdout once it listens (other lines are node-opcua's logs).
// Each line {"serviceLevel": 0, "state": "Suspended", "redundancy": 0, "silent": false} on stdin changes its health,
// and is answered with "DONE". While it is silent, each tag reads BadNoCommunication, as in a gateway without its PLC.
// Ends on SIGTERM/SIGINT, or by itself after --ttl seconds.
"use strict";
const fs = require("node:fs");
const path = require("node:path");
const readline = require("node:readline");
const { parseArgs } = require("node:util");

const { values: opt } = parseArgs({
  options: {
    port: { type: "string", default: "48410" },
    pki: { type: "string" }, // required, so that nothing is written under $HOME
    secure: { type: "boolean", default: false },
    user: { type: "string", default: "operator" },
    password: { type: "string", default: "test-only" },
    tags: { type: "string" }, // JSON file, {"name": ["Float", 3.5, {options of tag() below}], ...}, in place of the samples
    certificate: { type: "string" }, // PEM file with the server's certificate, then those of its authorities
    key: { type: "string" },
    ttl: { type: "string", default: "300" },
    // Field faults:
    "strict-writes": { type: "boolean", default: false }, // timestamps in a write -> BadWriteNotSupported
    "strict-trust": { type: "boolean", default: false }, // client certificate must be in DIR/server/trusted/certs
    "max-nodes": { type: "string", default: "0" }, // MaxNodesPerRead and MaxNodesPerWrite
    "max-sessions": { type: "string", default: "10" },
    "shift-namespace": { type: "boolean", default: false }, // plant namespace moves from index 2 to 3
    "slow-clock": { type: "string", default: "0" }, // seconds by which the server's clock is behind
  },
});
const behind = Number(opt["slow-clock"]) * 1000;
if (behind) { // before node-opcua is loaded, since it reads the clock as it loads
  const now = Date.now;
  Date.now = () => now() - behind;
  globalThis.Date = new Proxy(Date, { construct: (real, given) => new real(...(given.length ? given : [Date.now()])) });
}
const {
  OPCUAServer, OPCUACertificateManager, SecurityPolicy, MessageSecurityMode,
  DataType, DataValue, Variant, VariantArrayType, StatusCodes, ServerState,
} = require("node-opcua");
const NAMESPACE = "urn:interop:plant";

async function main() {
  if (!opt.pki) throw new Error("--pki DIR is required");
  const pki = (name, accept) => new OPCUACertificateManager({
    rootFolder: path.resolve(opt.pki, name), automaticallyAcceptUnknownCertificate: accept,
  });
  const maxNodes = Number(opt["max-nodes"]);
  const server = new OPCUAServer({
    host: "127.0.0.1", // the bind address; without it node-opcua listens on every interface
    hostname: "127.0.0.1", // only what the endpoints advertise
    port: Number(opt.port),
    certificateFile: opt.certificate,
    privateKeyFile: opt.key,
    serverInfo: { applicationUri: "urn:interop:node-opcua" },
    serverCertificateManager: pki("server", !opt["strict-trust"]),
    userCertificateManager: pki("user", false),
    securityPolicies: opt.secure
      ? [SecurityPolicy.Basic256Sha256, SecurityPolicy.Aes128_Sha256_RsaOaep, SecurityPolicy.Aes256_Sha256_RsaPss]
      : [SecurityPolicy.None],
    securityModes: opt.secure ? [MessageSecurityMode.SignAndEncrypt, MessageSecurityMode.Sign] : [MessageSecurityMode.None],
    allowAnonymous: !opt.secure,
    userManager: { isValidUser: (u, p) => u === opt.user && p === opt.password },
    serverCapabilities: {
      maxSessions: Number(opt["max-sessions"]),
      operationLimits: { maxNodesPerRead: maxNodes, maxNodesPerWrite: maxNodes },
    },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  if (opt["shift-namespace"]) space.registerNamespace("urn:interop:other");
  const ns = space.registerNamespace(NAMESPACE);
  const plant = ns.addObject({ organizedBy: space.rootFolder.objects, browseName: "Plant" });
  const tag = (name, type, value, {
    access = "CurrentRead | CurrentWrite", status = StatusCodes.Good, deaf = false, lag = 0, id = `s=${name}`,
    bits, // more bits of the status, such as "LimitHigh"
    vendorType, // the tag is declared as this subtype of `type`, and holds nothing until it is written
  } = {}) => {
    const array = Array.isArray(value);
    const node = ns.addVariable({
      componentOf: plant, browseName: name, nodeId: id,
      dataType: vendorType ? ns.createDataType({ browseName: vendorType, isAbstract: false, subtypeOf: type }) : type,
      valueRank: array ? 1 : -1, accessLevel: access, userAccessLevel: access,
    });
    node.setValueFromSource(
      vendorType
        ? { dataType: DataType.Null }
        : { dataType: DataType[type], arrayType: array ? VariantArrayType.Array : VariantArrayType.Scalar, value },
      bits ? StatusCodes.makeStatusCode(status, bits) : status,
    );
    if (deaf || lag) { // a write is answered with Good, and is lost, or shows only after `lag` milliseconds
      node.writeAttribute = (context, request, callback) => {
        if (lag) setTimeout(() => node.setValueFromSource(request.value.value), lag);
        return callback ? callback(null, StatusCodes.Good) : Promise.resolve(StatusCodes.Good);
      };
    }
    if (opt["strict-writes"]) {
      const write = node.writeAttribute.bind(node);
      node.writeAttribute = (context, request, callback) => {
        if (!request.value.sourceTimestamp && !request.value.serverTimestamp) return write(context, request, callback);
        return callback ? callback(null, StatusCodes.BadWriteNotSupported) : Promise.resolve(StatusCodes.BadWriteNotSupported);
      };
    }
  };
  if (opt.tags) {
    for (const [name, [type, value, more = {}]] of Object.entries(JSON.parse(fs.readFileSync(opt.tags)))) {
      tag(name, type, value, { ...more, status: StatusCodes[more.status ?? "Good"] });
    }
  } else {
    tag("Tank1.Level", "Float", 3.5);
    tag("Pump1.Speed", "Float", 0);
    tag("Pump1.Run", "Boolean", false);
    tag("Heartbeat", "Int16", 0);
    tag("Pump1.Plan", "Float", new Array(24).fill(0));
    tag("Pump1.Running", "Boolean", false, { access: "CurrentRead" });
    tag("Tank2.Level", "Float", 2.25, { access: "CurrentRead", status: StatusCodes.UncertainLastUsableValue });
    tag("Tank3.Level", "Float", 0, { access: "CurrentRead", status: StatusCodes.BadSensorFailure });
  }

  let serviceLevel = 255;
  space.findNode("i=2267").bindVariable({ get: () => new Variant({ dataType: DataType.Byte, value: serviceLevel }) }, true);
  let redundancy = 0;
  space.findNode("i=3709").bindVariable({ get: () => new Variant({ dataType: DataType.Int32, value: redundancy }) }, true);
  let silent = false;
  for (const node of plant.getComponents()) {
    const read = node.readAttribute.bind(node);
    node.readAttribute = (...request) => (silent ? new DataValue({ statusCode: StatusCodes.BadNoCommunication }) : read(...request));
  }
  readline.createInterface({ input: process.stdin }).on("line", (line) => {
    const health = JSON.parse(line);
    ({ serviceLevel, redundancy, silent } = health);
    server.setServerState(ServerState[health.state]);
    console.log("DONE");
  });

  await server.start();
  const stop = () => server.shutdown(0).finally(() => process.exit(0));
  process.once("SIGTERM", stop).once("SIGINT", stop);
  setTimeout(stop, Number(opt.ttl) * 1000);
  console.log("READY " + JSON.stringify({
    url: server.getEndpointUrl(), namespace: NAMESPACE, index: ns.index, certificate: server.certificateFile,
  }));
}

main().catch((error) => { console.error(error); process.exit(1); });
