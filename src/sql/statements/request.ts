export { ownRange } from "../../plan/request.ts";
