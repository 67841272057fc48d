<?xml version="1.0" encoding="ISO-8859-1"?>
<configuration><property><name>latin</name><value>café</value></property></configuration>
