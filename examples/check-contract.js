// Check an AsyncAPI document, by default Meek's. Usage: node check-contract.js [FILE]
import { readFileSync } from "node:fs";
import { DiagnosticSeverity, Parser } from "@asyncapi/parser";

const file = process.argv[2] ?? new URL("../contract/asyncapi.json", import.meta.url);
const { document, diagnostics } = await new Parser().parse(readFileSync(file, "utf8"));
const faults = diagnostics.filter(({ severity }) => severity <= DiagnosticSeverity.Warning);
for (const { path, message } of faults) console.error(`${path.join(".")}: ${message}`);
if (faults.length || !document) process.exit(1);
console.log(`valid: ${document.channels().length} channels`);
